"""The man pages and the bash completion keep up with --help."""
import re
import shlex
import subprocess

import pytest


def listed_commands(text):
    return set(re.findall(r"^  ([a-z]+) ", text, re.M))


def listed_options(text):
    return set(re.findall(r"^  (--[\w-]+)", text, re.M)) - {"--help"}


@pytest.fixture(scope="module")
def helps(weir):
    """The help text of each command, and of each of `gen`'s."""
    def help_of(command):
        return weir(*command.split(), "--help").stdout

    commands = listed_commands(help_of("")) | {f"gen {kind}"
                                               for kind in listed_commands(help_of("gen"))}
    assert {"run", "doctor", "gen pcap"} <= commands
    return {command: help_of(command) for command in commands}


@pytest.fixture(scope="module")
def sections(root):
    """weir(1) by heading, with the pages of single commands under the same kind of heading."""
    folder = root / "docs" / "man"
    parts = re.split(r"^#+ (.*)\n", (folder / "weir.1.scd").read_text(), flags=re.M)
    return {**dict(zip(parts[1::2], parts[2::2])),
            **{f"weir {page.name[5:-6]}": page.read_text() for page in folder.glob("weir-*.1.scd")}}


def entries(section):
    """The bold words on those lines that an indented description follows."""
    return set(re.findall(r"\*([\w-]+)\*", " ".join(re.findall(r"^(\*.*)\n\t", section, re.M))))


def test_man_pages_have_exactly_the_options_of_help(helps, sections):
    shared = entries(sections["RULE OPTIONS"]) | entries(sections["ENGINE OPTIONS"])
    assert shared <= listed_options(helps["run"])
    for command in {name.split()[0] for name in helps}:
        options = set().union(*(listed_options(text) for name, text in helps.items()
                                if name.split()[0] == command))
        described = {word for word in entries(sections[f"weir {command}"]) if word[0] == "-"}
        assert options - shared <= described <= options, command
    assert {word for word in entries(sections["weir ctl"]) if word[0] != "-"} == listed_commands(
        helps["ctl"])


def test_man_page_has_the_whole_library(root):
    functions = re.findall(r"^WEIR_API .*?(\w+)\(", (root / "classifiers/weir.h").read_text(), re.M)
    assert entries((root / "docs/man/libweir.3.scd").read_text()) == set(functions)


@pytest.fixture
def complete(weir, root, tmp_path):
    """complete("run --ru") gives what Tab offers there, in a folder with one file."""
    (tmp_path / "my site.rules").touch()

    def offers(line):
        words = [str(weir.path), *line.split(" ")]
        script = (f"source {shlex.quote(str(root / 'conf/weir.bash'))}; "
                  f"COMP_WORDS=({shlex.join(words)}); COMP_CWORD={len(words) - 1}; "
                  '_weir "${COMP_WORDS[0]}"; printf "%s\\n" "${COMPREPLY[@]}"')
        result = subprocess.run(["bash", "-c", script], capture_output=True, text=True,
                                cwd=tmp_path, check=True)
        assert not result.stderr
        return set(result.stdout.splitlines()) - {""}

    return offers


def test_completion_offers_every_command_and_option(helps, complete):
    assert complete("") == {name.split()[0] for name in helps}
    assert complete("ctl ") == listed_commands(helps["ctl"])
    assert complete("gen ") == listed_commands(helps["gen"])
    for command, text in helps.items():
        assert complete(f"{command} --") == listed_options(text) | {"--help"}, command


@pytest.mark.parametrize("line, expected", [
    ("--v", {"--version"}),
    ("run --rules ", {"my site.rules"}),
    ("run --rules = my", {"my site.rules"}),
    ("run --log-format ", {"text", "json"}),
    ("run --drop-arp --ru", {"--rules"}),
    ("run --workers ", set()),
    ("run -- --ru", set()),
    ("check --json ", {"my site.rules"}),
    ("ctl --socket x --json sta", {"status", "stats"}),
    ("ctl set blocked ", {"add", "delete", "replace", "list", "test"}),
    ("ctl set blocked replace ", {"my site.rules"}),
    ("ctl reload ", {"my site.rules"}),
    ("gen pcap --size ", {"imix"}),
])
def test_completion_of_values(complete, line, expected):
    assert complete(line) == expected


def test_completion_knows_every_engine(weir, complete, tmp_path):
    (tmp_path / "empty").write_text("default drop\n")
    refusal = weir("check", "--engine=?", tmp_path / "empty", status=None).stderr
    known = set(re.findall(r"[\w-]+", refusal.split("\n")[0].rsplit(" are ", 1)[1])) - {"and"}
    assert complete("run --engine ") == known | {"acl"}
