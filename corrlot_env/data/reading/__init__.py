"""Reads sales histories and forecast logs as people save them. Needs the extra `data`."""
