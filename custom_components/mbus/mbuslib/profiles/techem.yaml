# A wired gateway's header may keep Techem's own codes for the medium.
maker: TCH
source: wmbusmeters' drivers; real telegrams
models:
  - {medium: [43, C3], read_as: heat}
  - {medium: 62, read_as: warm_water}
  - {medium: 72, read_as: cold_water}
  - {medium: 80, read_as: heat_cost_allocator}
