"""`arimaplus models`: manage a registry."""

import json
from typing import Any

import click
import pyarrow as pa

from arimaplus_registry import Registry
from arimaplus_registry.uri import ModelUri

from .shared import pairs, show, single_writer_flag

_json_flag = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")


def _open(uri: str, single_writer: bool = False) -> tuple[Registry, str]:
    address = ModelUri.parse(uri)
    return Registry(address.root, single_writer), str(address).rpartition("/")[2]


def _print(records: list[dict[str, Any]], as_json: bool, nothing: str = "") -> None:
    def flat(value: Any) -> Any:
        parts = [f"{key}={inner}" for key, inner in value.items()] if isinstance(value, dict) else value
        return " ".join(parts) if isinstance(parts, list) else parts

    if as_json:
        click.echo(json.dumps(records, indent=2))
    elif records:
        show(
            [pa.Table.from_pylist([{name: flat(value) for name, value in record.items()} for record in records])],
            all_rows=True,
        )
    else:
        click.echo(nothing, err=True)


@click.group()
def models() -> None:
    """List, label, copy, check and delete stored models."""


@models.command("list")
@click.argument("root")
@_json_flag
def list_models(root: str, as_json: bool) -> None:
    """List the models under ROOT."""
    _print(Registry(root).list(), as_json, f"There are no models under {root}.")


@models.command()
@click.argument("uri")
def describe(uri: str) -> None:
    """Print a version's options, counts, input, timings and tags as JSON."""
    registry, reference = _open(uri)
    click.echo(json.dumps(registry.describe(reference), indent=2))


@models.command()
@click.argument("uri")
@_json_flag
def versions(uri: str, as_json: bool) -> None:
    """List a model's versions."""
    registry, reference = _open(uri)
    _print(registry.versions(reference), as_json)


@models.command()
@click.argument("uri")
@click.argument("tags", nargs=-1, metavar="[NAME=VALUE]...")
@click.option("--remove", multiple=True, metavar="NAME", help="A tag to take off.")
def tag(uri: str, tags: list[str], remove: list[str]) -> None:
    """Set or remove tags on a version, and print all that it has."""
    registry, reference = _open(uri)
    click.echo(json.dumps(registry.tag(reference, {**pairs(tags, "tag"), **dict.fromkeys(remove)}), indent=2))


@models.command()
@click.argument("uri")
@click.argument("name")
@click.option("--remove", is_flag=True, help="Remove the alias instead.")
def alias(uri: str, name: str, remove: bool) -> None:
    """Point the alias NAME, such as production, at the version URI."""
    registry, reference = _open(uri)
    if remove:
        registry.remove_alias(reference, name)
    click.echo(f"Removed {name}." if remove else f"{name} is version {registry.set_alias(reference, name)}.", err=True)


@models.command()
@click.argument("uri")
@click.option("--to", type=int, help="The version to return to. Default: the one before.")
@single_writer_flag
def rollback(uri: str, to: int | None, single_writer: bool) -> None:
    """Move an alias back (URI@alias), or publish an earlier version again as the newest."""
    registry, reference = _open(uri, single_writer)
    click.echo(f"{uri} now reads version {registry.rollback(reference, to)}.", err=True)


@models.command()
@click.argument("uri")
@click.argument("destination")
@single_writer_flag
def copy(uri: str, destination: str, single_writer: bool) -> None:
    """Copy a version to the model DESTINATION, in any registry."""
    registry, reference = _open(uri, single_writer)
    click.echo(f"Copied to {destination}@{registry.copy(reference, destination)}.", err=True)


@models.command()
@click.argument("uri")
@click.option("--yes", "-y", is_flag=True, help="Do not ask before deleting a whole model.")
def delete(uri: str, yes: bool) -> None:
    """Delete one version (URI@3), or a whole model."""
    registry, reference = _open(uri)
    if "@" not in reference and not yes:
        click.confirm(f"Delete {uri} and all its versions? (--yes skips this question)", abort=True, err=True)
    registry.delete(reference)
    click.echo(f"Deleted {uri}.", err=True)


@models.command()
@click.argument("uri")
def verify(uri: str) -> None:
    """Check every file of a version, or of all versions, against its checksum."""
    registry, reference = _open(uri)
    click.echo(f"All {registry.verify(reference):,} files are intact.", err=True)


@models.command()
@click.argument("location")
@click.option("--keep-last", type=int, help="First delete all but this many newest versions, and those with an alias.")
@click.option(
    "--keep-whole",
    type=int,
    help="Thin all but this many newest versions, and those with an alias, to their forecasts.",
)
@click.option("--dry-run", is_flag=True, help="Only list what would go.")
def gc(location: str, keep_last: int | None, keep_whole: int | None, dry_run: bool) -> None:
    """Remove the files that no version and no running job needs, from a model or from all under a root."""
    results = Registry(location).gc(None, keep_last, dry_run, keep_whole)
    if not results:
        registry, name = _open(location)
        results = registry.gc(name, keep_last, dry_run, keep_whole)
    for result in results:
        for file in result.files:
            click.echo(file)
        retired = f" and versions {result.versions}" if result.versions else ""
        retired += f", thinning versions {result.thinned}" if result.thinned else ""
        action = "would remove" if dry_run else "removed"
        click.echo(f"{result.name}: {action} {len(result.files):,} files ({result.bytes:,} bytes){retired}.", err=True)


COMMANDS = {"models": models}
