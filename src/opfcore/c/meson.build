# All that depends on the C compiler and the platform. tools/cross builds this folder without Python.
cc = meson.get_compiler('c')
includes = include_directories('.')
if cc.get_id() == 'msvc'
  error('The kernels need the vector types of GCC or Clang: set CC=gcc or CC=clang. See docs/installing.md.')
endif
on_windows = host_machine.system() == 'windows'
system = [cc.find_library('m', required: false), dependency('threads')]
if on_windows
  # Threads are Windows' own, and no DLL of the compiler's may be needed.
  system = [declare_dependency(link_args: cc.get_id() == 'gcc' ? ['-static'] : [])]
endif

# Only lets sqrt be one instruction; no result changes.
c_args = cc.get_supported_arguments('-fno-math-errno')
# Short loops over small arrays must dissolve into registers, not become calls of memset.
c_args += cc.get_supported_arguments(
  '-fno-tree-loop-distribute-patterns',
  '--param=max-completely-peeled-insns=4000',
  '--param=max-peel-branches=200',
)

# The block factorisation, the power equations and the screening's lanes are built once for any processor and
# once for AVX2. The choice is made at run time.
instruction_sets = {'portable': cc.get_supported_arguments('-Wno-psabi')}
avx2 = ['-mavx2', '-mfma', '-ffp-contract=fast']
if on_windows and cc.get_id() == 'gcc'
  # MinGW's GCC spills registers with aligned moves to a stack that it has not aligned (its bug 54412).
  avx2 += '-Wa,-muse-unaligned-vector-move'
endif
if host_machine.cpu_family() == 'x86_64' and cc.has_multi_arguments(avx2)
  instruction_sets += {'avx2': avx2}
  c_args += '-DHAVE_AVX2'
endif
block_kernels = []
lane_kernels = []
foreach name, flags : instruction_sets
  block_kernels += static_library(
    'block_' + name,
    'block_numeric.c',
    c_args: flags + ['-DKERNELS=block_kernels_' + name],
    gnu_symbol_visibility: 'hidden',
    pic: true,
  )
  lane_kernels += static_library(
    'lanes_' + name,
    'lanes.c',
    c_args: flags + cc.get_supported_arguments('-fno-math-errno') + ['-DKERNELS=lane_kernels_' + name],
    gnu_symbol_visibility: 'hidden',
    pic: true,
  )
endforeach
