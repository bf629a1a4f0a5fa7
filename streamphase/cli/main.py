"""The `streamphase` command: finds the subcommand, and turns errors into one line and a code."""

import contextlib
import gc
import os
import pkgutil
import signal
import sys
import traceback
from importlib import import_module
from types import FrameType
from typing import NoReturn

import click

from streamphase.cli import commands, longphase
from streamphase.cli.help import COMMAND_SECTIONS
from streamphase.cli.messages import show_messages
from streamphase.cli.whatshap import refuse_command
from streamphase.errors import StreamphaseError, UsageError
from streamphase.formats.outputs import all_or_none
from streamphase.runtime.allocator import reuse_freed_memory
from streamphase.version import __version__

DEFAULT_COMMAND = "phase"
OBJECTS_PER_COLLECTION = 300_000  # more than all imports make
EXIT_FAILURE, EXIT_USAGE = 1, 2
EXIT_BY_SIGNAL = 128  # plus the signal's number, as a shell reports it


class Commands(click.Group):
    """The modules of `commands`, with `phase` understood when none is named."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
        return sorted(names, key=lambda name: (name != DEFAULT_COMMAND, name))

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, names in COMMAND_SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl(
                    [
                        (name.ljust(13), _command(name).get_short_help_str(80))
                        for name in names.split()
                    ]
                )

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return _command(cmd_name) if cmd_name in self.list_commands(ctx) else None

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        known = [*self.list_commands(ctx), *ctx.help_option_names, "--version"]
        if args and args[0] not in known:
            if args[0] == "help" and not os.path.lexists("help"):
                return self.parse_args(ctx, [*args[1:2], "--help"])
            refuse_command(args[0])
            _refuse_near_miss(args[0], self.list_commands(ctx))
            args = [DEFAULT_COMMAND, *args]
        if args[:1] in (["phase"], ["haplotag"]) and longphase.is_theirs(
            _command(args[0]), args[1:]
        ):
            args, copies = longphase.translate(args[0], args[1:])
            if copies:  # they get their names only if the run ends well
                ctx.with_resource(all_or_none())
                longphase.write_copies(copies)
        return super().parse_args(ctx, args)


def _command(name: str) -> click.Command:
    return import_module(f"{commands.__name__}.{name}").command


def _refuse_near_miss(word: str, names: list[str]) -> None:
    """A word that names no file, and is much like a command, is a slip of the keys."""
    if word.isalpha() and not os.path.lexists(word):
        import difflib

        for name in difflib.get_close_matches(word.lower(), names, n=1):
            raise click.UsageError(f"{word!r} is no command and no file. Did you mean {name!r}?")


@click.group(
    cls=Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="`streamphase COMMAND --help` shows a command's options. Add --debug to any command "
    "to get a traceback with an error.",
)
@click.version_option(__version__, message="streamphase %(version)s")
def streamphase() -> None:
    """Phase variants with sorted reads, in one pass. The word `phase` may be left out.

    \b
    Examples:
      streamphase calls.vcf.gz reads.bam -r ref.fa -o phased.vcf.gz
      samtools view -u reads.bam | streamphase calls.vcf.gz -r ref.fa > phased.vcf
      streamphase demo
    """


class Signalled(BaseException):
    """Unwinds the run, so that workers end and unfinished files are removed."""


def _raise_signalled(number: int, _frame: FrameType | None) -> None:
    signal.signal(number, signal.SIG_IGN)  # a second one must not cut the clean-up short
    raise Signalled(number)


def _explain(error: BaseException) -> tuple[str, int]:
    """What to tell the user, if anything, and the exit code."""
    match error:
        case Signalled():
            number = signal.Signals(error.args[0])
            return f"stopped by {number.name}", EXIT_BY_SIGNAL + number
        case BrokenPipeError():
            return "", EXIT_BY_SIGNAL + signal.SIGPIPE
        case click.UsageError(ctx=click.Context(command_path=command)):
            return f"{error.format_message()} See `{command} --help`.", EXIT_USAGE
        case click.ClickException():
            return error.format_message(), error.exit_code
        case UsageError():
            return str(error), EXIT_USAGE
        case StreamphaseError():
            return str(error), EXIT_FAILURE
        case OSError():
            place = f"{error.filename}: " if error.filename else ""
            return f"{place}{error.strerror or error}", EXIT_FAILURE
        case MemoryError():
            return "out of memory; ask for more, or use fewer --threads", EXIT_FAILURE
    return f"unexpected {error!r}; please report it, with the output of --debug", EXIT_FAILURE


def _run(arguments: list[str]) -> int:
    debug = "--debug" in arguments
    arguments = [argument for argument in arguments if argument != "--debug"]
    try:
        with streamphase.make_context("streamphase", arguments) as context:
            streamphase.invoke(context)
        sys.stdout.flush()
    except click.exceptions.Exit as request:
        return request.exit_code
    except click.exceptions.NoArgsIsHelpError as request:
        request.show()
        return EXIT_USAGE
    except (Exception, Signalled) as error:
        message, code = _explain(error)
        if debug:
            traceback.print_exc()
        if message:
            click.echo(f"streamphase: error: {' '.join(message.splitlines())}", err=True)
        return code
    return 0


def _collect_seldom() -> None:
    """Nearly all objects come from imports, and stay. To search them for garbage takes time, and
    writes to pages that the workers would otherwise share."""
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    os.register_at_fork(before=gc.freeze)


def main() -> NoReturn:
    # No stage gains from threads in BLAS, and they would be started before the workers are forked.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, _raise_signalled)
    reuse_freed_memory()
    _collect_seldom()
    show_messages()
    code = _run(sys.argv[1:])
    with contextlib.suppress(OSError):
        sys.stderr.flush()
    # Everything is closed by now. An orderly exit would spend 0.2 s taking numba apart, and
    # would wait for any thread that is still reading from a stalled pipe.
    os._exit(code)
