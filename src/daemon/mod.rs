//! A mount's life: assembling the parts, detaching, signals, the control channel, shutdown.
