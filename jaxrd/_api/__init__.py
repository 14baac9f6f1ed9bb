"""One module for each public function: read the input, call the core, wrap the result."""
