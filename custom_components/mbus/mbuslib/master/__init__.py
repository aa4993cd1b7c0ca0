"""The asyncio bus master: transactions, timing, readouts and scans."""
