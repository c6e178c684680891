"""Open an HDF5 file for reading, whether or not its file system has locks."""

from pathlib import Path

import h5py

from fastbvs.errors import InputError


def open_hdf5(path: Path, swmr: bool = False) -> h5py.File:
    """Without HDF5's lock, which fails on some NFS mounts, and which on Windows would block the writer."""
    try:
        return h5py.File(path, "r", swmr=swmr, locking=False)
    except OSError as error:
        if "unable to lock file" in str(error).lower():
            raise InputError(
                f"{path} cannot be locked, which HDF5_USE_FILE_LOCKING in your environment demands. Unset it."
            ) from None
        if "locking" not in str(error):
            raise
    # This process has it open already, and HDF5 wants the same options.
    return h5py.File(path, "r", swmr=swmr)
