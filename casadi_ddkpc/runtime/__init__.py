"""All C code, shared by the `native` solver and the export, and the arrays that it takes."""
