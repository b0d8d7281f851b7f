"""The gateway's side of OCPP (docs/ocpp.md). Only `server`, `service` and `mock.dial` do I/O."""
