"""Forecast distributions, all behind `base.Distribution`."""
