#!/bin/sh
# PSNR against noise for the working recipes, at half, once and twice the penalties, over three seeds.
# Further arguments go to `deblur sweep`, such as --image FILE. Run it again to resume.
set -e
for recipe in isotropic gaussian paper; do
    "${PYTHON:-python}" -m deblur sweep --recipe $recipe --penalty-scale 0.5,1,2 --out results/psnr-$recipe "$@"
done
