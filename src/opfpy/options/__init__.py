"""How options are declared and checked. Each is declared beside the code that it steers."""
