"""One module for each public function: its signature, its docstring and one call."""
