"""How every study tells of what the source holds and the model leaves out."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

from opfpy.errors import warn
from opfpy.network.model import Network
from opfpy.network.unread import UNMODELLED_FIELD, stated_omissions
from opfpy.results.data import ResultData

AnyResult = TypeVar("AnyResult", bound=ResultData)


def unmodelled_note(net: Network) -> str:
    """Words to end a message with, or "" if the model holds all of the network."""
    left_out = net.unmodelled
    return f"left out of the model, which may change the answer: {'; '.join(left_out)}" if left_out else ""


def warn_of_unmodelled(net: Network) -> None:
    """Call it once for each study that the user starts, before the work."""
    if note := unmodelled_note(net):
        warn(f"{net.name}: {note}")


def name_unmodelled(result: AnyResult, net: Network) -> AnyResult:
    """Add the note to the message of a result for `net`, whose findings are then not proven."""
    note = unmodelled_note(net)
    if not note or note in result.message:
        return result
    sentence = f"{note[0].upper()}{note[1:]}."
    message = result.message
    result.message = f"{message} {sentence}" if message.endswith(".") else f"{message}; {note}"
    if diagnosis := result.diagnosis:
        summary = result.message if message == diagnosis.summary else f"{diagnosis.summary} {sentence}"
        result.diagnosis = replace(diagnosis, summary=summary, proven=False)
    # The solution may have been written over unread columns, which the solved network must still tell of.
    solved = result.network
    if overwritten := [text for text in net.unmodelled if text not in solved.unmodelled]:
        stated = {UNMODELLED_FIELD: stated_omissions(solved.extra) + overwritten}
        result.network = replace(solved, extra=solved.extra | stated)
    return result
