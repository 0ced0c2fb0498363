//! The live screen in a real terminal, and drilling down.
