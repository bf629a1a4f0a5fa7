"""`streamphase polyphase`"""

from streamphase.cli.commands import phase
from streamphase.cli.whatshap import DropIn

command = DropIn(
    "polyphase",
    params=[
        parameter
        for parameter in phase.command.params
        if parameter.expose_value or parameter.name == "quiet"
    ],
    callback=phase.command.callback,
    help="The same as `phase`, which takes any ploidy, with the flags of `whatshap polyphase`.",
    short_help="The same as phase, with the flags of WhatsHap's polyphase.",
)
