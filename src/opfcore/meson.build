subdir('c')

checked = get_option('boundscheck') ? 'True' : 'False'
directives = [
  '-Xlanguage_level=3',
  '-Xboundscheck=' + checked,
  '-Xinitializedcheck=' + checked,
  '-Xwraparound=False',
  '-Xcdivision=True',
]

# SuiteSparse 7 has pkg-config files, 5 has none. LDL is LGPL, so both are linked dynamically.
wanted = get_option('suitesparse')
suitesparse = []
foreach name : wanted.allowed() ? ['AMD', 'LDL'] : []
  library = dependency(name, method: 'pkg-config', static: false, required: false)
  if not library.found()
    library = cc.find_library(
      name.to_lower(),
      has_headers: 'suitesparse/@0@.h'.format(name.to_lower()),
      static: false,
      required: wanted,
    )
  endif
  if library.found()
    suitesparse += library
  endif
endforeach

modules = {
  'assembly/columns': {},
  'assembly/elements': {},
  'assembly/patterns': {},
  'equations/power': {'c_args': instruction_sets['portable']},
  'kkt/reduction': {},
  'linear/block_ldl': {'link_with': block_kernels},
  'linear/symbolic': {},
  'pairs/ncp': {},
  'pairs/newton': {'c_args': instruction_sets['portable']},
  'screening/outage_solver': {'link_with': lane_kernels},
  'sparse/sparse': {},
  'text/fields': {},
}
if 'avx2' in instruction_sets
  modules += {'equations/power_avx2': {'c_args': instruction_sets['avx2']}}
  modules += {'pairs/newton_avx2': {'c_args': instruction_sets['avx2']}}
endif
if suitesparse.length() == 2
  modules += {'linear/suitesparse': {'dependencies': suitesparse}}
endif

# Cython's memoryview support takes longer to compile than most kernels, so they share one copy.
shared = custom_target(
  output: '_cython_shared.c',
  command: [meson.get_compiler('cython').cmd_array(), '-3', '--generate-shared=@OUTPUT@'],
)
py.extension_module('_cython_shared', shared, install: true, subdir: 'opfcore')

foreach path, needs : modules
  py.extension_module(
    path.split('/')[1],
    path + '.pyx',
    c_args: c_args + needs.get('c_args', []),
    cython_args: directives + ['--shared=opfcore._cython_shared'],
    dependencies: system + needs.get('dependencies', []),
    include_directories: includes,
    link_with: needs.get('link_with', []),
    install: true,
    subdir: 'opfcore' / path.split('/')[0],
  )
endforeach
