"""The daemon: its cycle, the write gate, interlocks, approvals, alarms, jobs and the ledger."""
