# SPDX-License-Identifier: GPL-2.0

.PHONY: command map-image flame-image

command: ## Build the rust-slab command for Debian 13, as build/rust-slab
	@$(IN_ROOT) sh -ec 'folder=$$(scripts/command); install -D "$$folder/rust-slab" build/rust-slab'

map-image: ## Redraw docs/images/map.svg from a cache in a guest
	@$(IN_ROOT) scripts/build samples/playground
	@$(IN_ROOT) scripts/guest --out build/map-image -- scripts/draw-readme-map
	cp build/map-image/map.svg docs/images/map.svg

flame-image: ## Redraw docs/images/flame.svg from ext4's memory in a guest
	@$(IN_ROOT) scripts/build
	@$(IN_ROOT) scripts/guest --out build/flame-image -- scripts/draw-readme-flame
	cp build/flame-image/flame.svg docs/images/flame.svg
