"""What to tell the user when memory or the disk fails a job, or its process is killed."""

import errno

from bidsapp.errors import VieegError

_REMEDY = (
    "Run the same command again with more memory (--mem in vieeg-submit), or with a lower --nprocs,"
    " --duration or n_sources; what is finished is kept."
)
_STORAGE_REMEDIES = {
    errno.ENOSPC: "Free space, or choose another folder, and run again.",
    errno.EDQUOT: "Free space in your quota, or choose another folder, and run again.",
    errno.EACCES: "Correct its rights, and run again.",
    errno.EROFS: "Mount it writable, or choose another folder.",
    errno.ENOENT: "Restore it, or fetch it if it is a link of DataLad's, and run again.",
    errno.EMFILE: "Raise the limit on open files (ulimit -n), and run again.",
}


def storage_remedy(error: OSError) -> str:
    """Return the remedy that fits the system's error number."""
    return _STORAGE_REMEDIES.get(error.errno or 0, "Check the disk and its rights, and run again.")


def is_out_of_memory(error: BaseException) -> bool:
    """Whether an allocation failed."""
    return isinstance(error, MemoryError) or (
        isinstance(error, OSError) and error.errno == errno.ENOMEM
    )


def out_of_memory(subject: object) -> VieegError:
    """Return the error to show when :func:`is_out_of_memory` is true."""
    return VieegError(subject, "there was not enough memory", _REMEDY)


def worker_died(subject: object, error: BaseException) -> VieegError:
    """Explain a lost worker, from the pool's ``error``, in whose text joblib names the signal."""
    if "SIGKILL" in str(error):
        return VieegError(
            subject, "the system killed its process, most likely for want of memory", _REMEDY
        )
    remedy = (
        "Run it again with --nprocs 1. If it crashes again, and not in a method of your own, please"
        " report it."
    )
    return VieegError(subject, "its process crashed", remedy)
