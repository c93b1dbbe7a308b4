"""`rtcpd analyze`: finds recordings, spreads them over workers, and writes tables and the report."""
