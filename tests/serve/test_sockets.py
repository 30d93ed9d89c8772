"""A head and its body leave in one write, and a head alone is not lost."""

import asyncio
import asyncio.base_events

import pytest

from arimaplus_ray.serve import sockets

HEAD = b"HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\n"


@pytest.mark.parametrize(
    ("pieces", "writes"),
    [([HEAD, b"{}"], [HEAD + b"{}"]), ([HEAD], [HEAD]), ([b"a", HEAD, b"b", b"c"], [b"a", HEAD + b"b", b"c"])],
)
def test_a_client_gets_every_byte_in_order(monkeypatch, pieces, writes):
    seen, write = [], sockets._write
    monkeypatch.setattr(sockets, "_write", lambda transport, data: seen.append(data) or write(transport, data))
    monkeypatch.setattr(sockets._Transport, "write", write)  # so that both are put back
    monkeypatch.setattr(asyncio.base_events, "_set_nodelay", asyncio.base_events._set_nodelay)
    sockets.tune_sockets()

    async def answer(reader, writer):
        for piece in pieces:
            writer.write(piece)
        await reader.read()
        writer.close()

    async def ask():
        async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
            reader, writer = await asyncio.open_connection(*server.sockets[0].getsockname())
            received = await asyncio.wait_for(reader.readexactly(len(b"".join(pieces))), 10)
            writer.close()
            return received

    assert (asyncio.run(ask()), seen) == (b"".join(pieces), writes)
