"""Publish the form of mission files."""

from typing import Annotated

from rpo_opt.commands.common import Commands, output_option, tell
from rpo_opt.core.files import check_output, replacing


def schema(output: Annotated[str | None, output_option("Write the schema here, as .json.")] = None) -> None:
    """Print the JSON Schema of mission files, for editors and other programs."""
    from rpo_opt.io.schema import schema_text

    if output is None:
        print(schema_text(), end="")
        return
    check_output(output, (".json",))
    with replacing(output) as temporary:
        temporary.write_text(schema_text(), encoding="utf-8")
    tell(f"Wrote {output}")


COMMANDS: Commands = {"schema": schema}
