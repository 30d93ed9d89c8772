"""Find the texts that contain a word, among millions, without reading them all."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_GRAM = 3
_FEW, _SIEVES = 4000, 3


class IdSearch:
    """Lists, for every three bytes in a row, the texts that have them. The rarest of these narrow a search."""

    def __init__(self, texts: pa.Array) -> None:
        self._texts = texts = texts.cast(pa.large_string())
        offsets = np.frombuffer(texts.buffers()[1], np.int64)[texts.offset :][: len(texts) + 1]
        content = np.frombuffer(texts.buffers()[2] or b"", np.uint8)[offsets[0] : offsets[-1]]
        padded = np.append(content, np.zeros(_GRAM - 1, np.uint8))
        entries = np.repeat(np.arange(len(texts), dtype=np.uint64), np.diff(offsets))
        for place in range(_GRAM):  # a gram may run into the next text, which only adds a candidate
            entries |= padded[place : place + len(content)].astype(np.uint64) << np.uint64(48 - 8 * place)
        entries.sort()
        grams = (entries >> np.uint64(32)).astype(np.uint32)
        starts = np.flatnonzero(np.append(True, grams[1:] != grams[:-1]))[: len(grams)]
        self._grams, self._starts = grams[starts].astype(np.int64), np.append(starts, len(grams))
        self._holders = entries.astype(np.uint32)

    @property
    def size(self) -> int:
        """The bytes that this takes."""
        return self._texts.nbytes + self._holders.nbytes + self._grams.nbytes + self._starts.nbytes

    def candidates(self, words: list[str]) -> np.ndarray:
        """Return numbers of texts, perhaps repeated, that include every one which holds all the words."""
        encoded = [word.encode() for word in words]
        grams = [word[at : at + _GRAM] for word in encoded for at in range(max(len(word) - _GRAM, 0) + 1)]
        found, *others = sorted(map(self._holders_of, set(grams)), key=len)
        for other in others[:_SIEVES]:
            if len(found) > _FEW and len(other) < len(self._texts) // 4:  # a more common gram rules out too little
                has_it = np.zeros(len(self._texts), bool)
                has_it[other] = True
                found = found[has_it[found]]
        return found

    def _holders_of(self, gram: bytes) -> np.ndarray:
        lowest, highest = (int.from_bytes(gram.ljust(_GRAM, filler)) for filler in (b"\0", b"\xff"))
        first, last = np.searchsorted(self._grams, (lowest, highest + 1))
        return self._holders[self._starts[first] : self._starts[last]]

    def hold(self, numbers: np.ndarray, words: list[str]) -> np.ndarray:
        """Tell which of these texts hold all the words."""
        texts, found = self._texts.take(numbers), np.ones(len(numbers), bool)
        for word in words:
            found &= pc.match_substring(texts, word).to_numpy(zero_copy_only=False)
        return found
