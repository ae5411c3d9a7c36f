project(
  'opfpy',
  'c',
  'cython',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=gnu11'],
)

py = import('python').find_installation(pure: false)

subdir('src/opfcore')

install_subdir(
  'src/opfpy',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
)
