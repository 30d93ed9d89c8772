"""What several methods derive from a block: a forecast's distribution, components and attributions."""
