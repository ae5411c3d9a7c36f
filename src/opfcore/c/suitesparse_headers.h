/* pkg-config (SuiteSparse 7) puts the headers' folder on the path; SuiteSparse 5 leaves that to us. */
#if __has_include(<suitesparse/amd.h>) && !__has_include(<amd.h>)
#include <suitesparse/amd.h>
#include <suitesparse/ldl.h>
#else
#include <amd.h>
#include <ldl.h>
#endif
