# SPDX-License-Identifier: GPL-2.0

.PHONY: install uninstall deb test-install

# DESTDIR, PREFIX, RELEASE, KDIR, RUSTC and COMMAND reach the script through the environment.
install: ## Install module, source, command and man page on this system (PREFIX, DESTDIR, RUSTC)
	@packaging/install

uninstall: ## Undo make install
	@packaging/install --undo

deb: ## Build a DKMS package in build/
	@$(IN_ROOT) packaging/build-deb

# Cloned out here, because a worktree's repository is not visible in the build root.
test-install: ## Install, use and remove the package and a clone of HEAD, in a throwaway system; T=<group> picks one
	@rm -rf build/origin.git
	@git clone --quiet --bare --no-local . build/origin.git
	@$(IN_ROOT) packaging/tests/run build/origin.git $T
