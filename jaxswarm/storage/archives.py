"""Named arrays in a NumPy `.npz` file, with no pickle."""

import zipfile
from collections.abc import Mapping

import numpy as np

from jaxswarm.storage.files import PathLike, replacing


def write(path: PathLike, arrays: Mapping[str, np.ndarray], compressed: bool = False) -> None:
    # Not by `np.savez`, which can be told to refuse a pickle only from NumPy 2.1 on.
    method = zipfile.ZIP_DEFLATED if compressed else zipfile.ZIP_STORED
    with replacing(path) as file, zipfile.ZipFile(file, "w", method) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, np.asarray(array), allow_pickle=False)


def read(path: PathLike) -> dict[str, np.ndarray]:
    with open(path, "rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                arrays = dict(archive)
        except Exception as error:  # damage can surface as nearly any exception
            raise ValueError(f"{path} is truncated, damaged or not an archive") from error
    arrays.pop("allow_pickle", None)  # release 0.2.0 wrote this stray array under NumPy 2.0
    return arrays
