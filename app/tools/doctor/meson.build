app_sources += files('cores.c', 'devices.c', 'doctor.c', 'hugepages.c', 'iommu.c', 'machine.c',
  'router.c')
