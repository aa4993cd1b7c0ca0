# A wired gateway's header may keep the medium that the 08 module reports, such as gas.
maker: APT
medium: ["03", 0F, 11]
source: wmbusmeters' drivers; real telegrams
needs: {header: 07 10}
read_as: water
