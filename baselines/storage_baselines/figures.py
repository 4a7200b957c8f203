"""What all figures share: colours that colour-blind readers can tell apart, and safe saving."""

from pathlib import Path

from matplotlib.figure import Figure

from storage_env.files import PathLike, atomic_path

BLUE, ORANGE, GREEN, RED, PURPLE = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"
_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def check_picture_path(path: PathLike) -> None:
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise ValueError(f"A picture's name must end in {', '.join(_SUFFIXES)}, unlike {path}.")


def save_figure(figure: Figure, path: PathLike) -> None:
    check_picture_path(path)
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=110)
