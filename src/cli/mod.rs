//! Arguments and output. The only place that prints or picks an exit status.
