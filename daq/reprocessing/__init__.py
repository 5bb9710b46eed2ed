"""Works out the stored past again from raw readings and curves, under the present stand file."""
