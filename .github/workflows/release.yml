# Builds a release and keeps it as the run's artifact. It publishes nothing.
name: Release

on:
  push:
    tags: ['v[0-9]*']
  workflow_dispatch:

permissions:
  contents: read

jobs:
  version:
    runs-on: ubuntu-24.04
    timeout-minutes: 5
    outputs:
      version: ${{ steps.check.outputs.version }}
    steps:
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
        with:
          persist-credentials: false
      - name: Check that the tag, the package and the chart agree
        id: check
        run: |
          version=$(bash scripts/release-version "$GITHUB_REF")
          echo "version=$version" >>"$GITHUB_OUTPUT"

  ci:
    needs: version
    uses: ./.github/workflows/ci.yml

  build:
    needs: [version, ci]
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    env:
      VERSION: ${{ needs.version.outputs.version }}
    steps:
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
        with:
          persist-credentials: false
      - uses: actions/setup-node@820762786026740c76f36085b0efc47a31fe5020 # v7.0.0
        with:
          node-version: 24
          package-manager-cache: false
      - uses: docker/setup-qemu-action@96fe6ef7f33517b61c61be40b68a1882f3264fb8 # v4.2.0
        with:
          platforms: arm64
          cache-image: false
      - uses: docker/setup-buildx-action@37fe631027851001ddb9b187196cc803df7f5f0e # v4.3.0
        with:
          cache-binary: false
      # The package and the chart have the same file name.
      - name: Make a folder for each part
        run: mkdir -p "$RUNNER_TEMP"/release/{npm,chart,image}
      - name: Build the npm package
        run: npm pack --pack-destination "$RUNNER_TEMP/release/npm"
      - name: Package the chart
        run: helm package deploy/helm/narthex --destination "$RUNNER_TEMP/release/chart"
      - name: Build the image, with an SBOM for each architecture
        run: |
          docker buildx build --platform linux/amd64,linux/arm64 --sbom=true --tag "narthex:$VERSION" \
            --output "type=oci,dest=$RUNNER_TEMP/release/image/narthex-$VERSION.oci.tar" .
      - name: Write the checksums
        run: |
          cd "$RUNNER_TEMP/release"
          sha256sum -- */* >SHA256SUMS
      - uses: actions/upload-artifact@bbbca2ddaa5d8feaa63e36b76fdaad77386f024f # v7.0.0
        with:
          name: narthex-${{ needs.version.outputs.version }}
          path: ${{ runner.temp }}/release
          if-no-files-found: error
          compression-level: 0
