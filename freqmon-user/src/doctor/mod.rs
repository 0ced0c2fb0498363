//! What stands between this machine and a running daemon.
