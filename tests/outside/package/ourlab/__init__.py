"""A lab's own filter wheel and file format. Of sipmlab it uses only the public names."""
