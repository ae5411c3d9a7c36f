# check.py puts a copy of src/opfcore/c beside this file.
project('cross', 'c', default_options: ['buildtype=release', 'c_std=gnu11', 'werror=true'])
subdir('c')
executable(
  'blocks',
  'blocks.c',
  c_args: c_args + instruction_sets['portable'],
  dependencies: system,
  include_directories: includes,
  link_with: block_kernels,
)
