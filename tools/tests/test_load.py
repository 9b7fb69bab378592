# SPDX-License-Identifier: GPL-2.0
"""What rust-slab load would do, and enable and disable. selftests/modules does it for real."""

import subprocess

from .fixture import COMMAND
from .modules import RELEASE, ModulesTest, tool


class LoadTest(ModulesTest):
    def setUp(self) -> None:
        super().setUp()
        self.install(
            self.build("rust_slab"),
            self.build("base"),
            self.build("early"),
            self.build("late"),
            self.build("my_fs", depends="base", alias="fs-my", softdep="pre: early post: late"),
        )

    def steps(self, *arguments: str) -> list[str]:
        return self.output("load", "--dry-run", *arguments).splitlines()

    def refuses(self, target, message: str) -> None:
        self.assert_fails(["load", "--dry-run", str(target)], message)

    def test_a_name_or_alias_brings_what_modprobe_would(self) -> None:
        self.write(self.modprobe_d / "a.conf", "options my-fs depth=2\n")
        wanted = ["load rust_slab", "load early", "load base", 'move my_fs depth=2 a="b c" d=1']
        for name in ("my-fs", "fs-my"):
            self.assertEqual(self.steps(name, "a=b c", "--debug=Z", "d=1"), [*wanted, "load late"])

    def test_a_file_brings_only_what_it_cannot_do_without(self) -> None:
        self.write(self.modprobe_d / "a.conf", "options my_fs depth=2\n")
        steps = self.steps(str(self.root / "my_fs.ko"))
        self.assertEqual(steps, ["load rust_slab", "load base", "move my_fs"])

    def test_dependencies_move_on_request_unless_they_are_loaded(self) -> None:
        self.assertIn("move base", self.steps("--with-dependencies", "my_fs"))
        self.write("proc/modules", "base 1 0 - Live 0\n")
        self.assertNotIn("base", " ".join(self.steps("--with-dependencies", "my_fs")))

    def test_refusals(self) -> None:
        self.refuses("absent", "no module 'absent' in ")
        self.refuses("in_side", "in_side is built into the kernel")
        self.refuses(self.build("in_side"), "in_side is built into the kernel")
        other = self.build("demo", vermagic="1.2.3 SMP")
        self.refuses(other, f"another kernel: it was built for Linux 1.2.3, and this is {RELEASE}")
        self.write(self.modprobe_d / "a.conf", "install late /bin/false\n")
        self.refuses("late", "says to run '/bin/false' instead")
        self.write("proc/modules", "base 1 0 - Live 0\nrust_slab 1 0 - Live 0\n")
        self.refuses("base", "base is loaded already")
        self.refuses("early", "too old to have heaps")
        self.write("sys/module/module/parameters/sig_enforce", "Y\n")
        self.refuses("early", "loads only signed modules, and DKMS has no key")

    def test_a_missing_rust_slab_is_named(self) -> None:
        self.environment["RUST_SLAB_KO"] = "/absent.ko"
        self.refuses("base", "cannot find rust_slab.ko: /absent.ko is missing")

    def test_nothing_is_loaded_under_another_root(self) -> None:
        self.assert_fails(["load", "base"], "nothing can be loaded under --root")
        self.assert_fails(["sweep", "base", "--", "true"], "nothing can be loaded under --root")

    def modprobe_would(self, *arguments: str) -> str:
        where = ["-d", self.root, "-S", RELEASE, "-C", self.modprobe_d]
        return tool("modprobe", *where, "--show-depends", *arguments)

    def calls_of_install_line(self, name: str, status: int) -> list[str]:
        """Run the line with stand-ins for both commands. That for ours ends with `status`."""
        (line,) = self.modprobe_would(name).splitlines()
        line = line.removeprefix("install ").replace(str(COMMAND), "ours")
        stand_ins = f'ours() {{ echo ours "$@"; return {status}; }}; modprobe() {{ echo "$@"; }}'
        script = f"{stand_ins}; CMDLINE_OPTS=a=1; {line}"
        return subprocess.check_output(["sh", "-c", script], text=True).splitlines()

    def test_enable_falls_back_to_the_stock_module_and_disable_undoes_it(self) -> None:
        before = self.modprobe_would("base")
        self.output("enable", "base", "--debug=Z", "--limit=1K", "--caches-only")
        ours = "ours load --from-modprobe --caches-only --debug=Z --limit=1024 base a=1"
        self.assertEqual(self.calls_of_install_line("base", 0), [ours])
        self.assertEqual(self.calls_of_install_line("base", 1), [ours, "--ignore-install base a=1"])
        self.assertEqual(self.steps(*ours.split()[2:]), ["load rust_slab", "move base a=1"])
        self.output("disable", "base")
        self.assertEqual(self.modprobe_would("base"), before)
        self.assert_fails(["disable", "base"], "base is not enabled")

    def test_enable_works_despite_soft_dependencies_and_keeps_them(self) -> None:
        for _ in range(2):
            self.output("enable", "my-fs")
            self.assertEqual(
                self.calls_of_install_line("fs-my", 0),
                ["-qa early", "ours load --from-modprobe my_fs a=1", "-qa late"],
            )
        self.assertIn("load early", self.steps("my_fs"))
        self.output("disable", "my-fs")
        self.assertEqual(list(self.modprobe_d.iterdir()), [])

    def test_enable_yields_to_the_administrator(self) -> None:
        self.output("enable", "base")
        self.write(self.modprobe_d / "forbid.conf", "install base /bin/false\n")
        self.assertEqual(self.modprobe_would("base").split(), ["install", "/bin/false"])
        self.assert_fails(["enable", "base"], "says to run '/bin/false' instead")

    def test_enable_refuses_what_load_would(self) -> None:
        self.install(self.build("closed", license="Proprietary"))
        self.assert_fails(["enable", "closed"], "is not GPL-compatible")
        self.assert_fails(["enable", "in-side"], "built into the kernel")
        self.assert_fails(["enable", "./base.ko"], "modprobe goes by names")
        self.assertEqual(list(self.modprobe_d.iterdir()), [])
