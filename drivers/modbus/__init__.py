"""Modbus buses, device profiles, and the units and meters behind them."""
