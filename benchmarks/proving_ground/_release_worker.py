"""Clean the recordings that arrive on standard input, with the package in a folder.

This runs in a process of its own, because two versions cannot share one.
"""

import os
import pickle
import sys
import warnings


def serve(folder: str) -> None:
    """Answer each recording with its cleaned samples and doubts, or with the error."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever the package prints must not reach the answers
    sys.path[0] = folder
    import mne

    import mne_icaplus

    if not mne_icaplus.__file__.startswith(folder):
        raise ImportError(f"{mne_icaplus.__file__} is not the release in {folder}.")
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    while sys.stdin.buffer.peek(1):
        inst, picks, classes = pickle.load(sys.stdin.buffer)
        try:
            result = mne_icaplus.clean(inst, classes=classes)
            answer = result.inst.get_data(picks), dict(getattr(result, "doubts", {}))
        except Exception as error:
            answer = f"{type(error).__name__}: {error}"
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    serve(sys.argv[1])
