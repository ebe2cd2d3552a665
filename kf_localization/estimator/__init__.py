"""The localizer: time order, start-up, gating, recovery, health and the landmark map."""
