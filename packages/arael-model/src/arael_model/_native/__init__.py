"""Machine code for programs: LLVM IR, its compilation, the disk cache and loading."""
