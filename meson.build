project(
  'opfpy',
  'c',
  'cython',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=gnu11'],
)

py = import('python').find_installation(pure: false)

subdir('src/opfcore')

# All of src/ is installed, but for the kernels' sources and what working in a checkout leaves behind.
unwanted = ['*.pyx', '*.pxi', '*.pxd', '*.pxd', '*.c', '*.h', 'meson.build', '*.pyc', '*.so', '*.pyd']
finder = '''
import pathlib, sys
root, *patterns = sys.argv[1:]
for pattern in patterns:
    for file in pathlib.Path(root).rglob(pattern):
        print(file.relative_to(root))
'''
foreach package : ['opfcore', 'opfpy']
  folder = meson.current_source_dir() / 'src' / package
  install_subdir(
    folder,
    exclude_files: run_command(py, '-c', finder, folder, unwanted, check: true).stdout().splitlines(),
    install_dir: py.get_install_dir(),
    install_tag: 'python-runtime',
  )
endforeach
