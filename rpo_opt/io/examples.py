"""The missions that ship with the package."""

from pathlib import Path

from rpo_opt.core.errors import InputError, shown, suggestion


def examples() -> dict[str, Path]:
    """Each shipped mission's file, by name."""
    package = Path(__file__).resolve().parents[1]
    # A wheel holds the folder inside the package, a checkout beside it.
    folder = package / "models" if (package / "models").is_dir() else package.parent / "models"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def example_text(name: str) -> str:
    """The content of a shipped mission's file."""
    known = examples()
    if (path := known.get(name.removesuffix(".toml"))) is None:
        raise InputError(f"no example is named {shown(name)}. {suggestion(name, known)}")
    return path.read_text(encoding="utf-8")
