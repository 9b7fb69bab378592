# SPDX-License-Identifier: GPL-2.0

.PHONY: command map-image

command: ## Build the rust-slab command for Debian 13, as build/rust-slab
	@$(IN_ROOT) sh -ec 'folder=$$(scripts/command); install -D "$$folder/rust-slab" build/rust-slab'

map-image: ## Redraw docs/images/map.svg from a cache in a guest
	@$(IN_ROOT) scripts/build samples/playground
	@$(IN_ROOT) scripts/guest --out build/map-image -- scripts/draw-readme-map
	cp build/map-image/map.svg docs/images/map.svg
