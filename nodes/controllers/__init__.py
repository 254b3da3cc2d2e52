"""How a follower drives: one file for each law, with its equation at the top.

cacc.py is the paper's law, which runs in continuous time. The others are sampled, and a new one
is a file like rajamani.py and a line in `LAWS`.
"""

from nodes.controllers import idm, linear_acc, path, rajamani
from nodes.controllers.law import Law

LAWS: dict[str, Law] = {
    "rajamani": rajamani.LAW,
    "path": path.LAW,
    "idm": idm.LAW,
    "linear-acc": linear_acc.LAW,
}
"""By the name that `platoon.controller` gives."""
