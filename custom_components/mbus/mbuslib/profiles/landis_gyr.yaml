# Its only volume is the one stored on the hour, which serves as its total.
maker: LGB
medium: gas
version: 40
model: G350
source: A real telegram
