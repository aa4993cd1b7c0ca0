# The Merlin 868 is a radio module on a water meter, and gives its own medium.
maker: ELR
medium: "37"
version: "11"
model: Merlin 868
source: wmbusmeters' driver; a real telegram
needs: {quantity: volume}
read_as: water
