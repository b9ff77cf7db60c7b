# Tests every push and pull request. From the default branch it also publishes the book.
name: Book
on:
  push:
    branches-ignore: [colab]
  pull_request:
  workflow_dispatch:

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.13"]  # the oldest and the newest that the README promises
    concurrency:
      group: build-${{ github.ref }}-${{ matrix.python }}
      cancel-in-progress: true
    runs-on: ubuntu-latest
    timeout-minutes: 45
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
      - run: make test
      - run: make book
        env:
          REPOSITORY: https://github.com/${{ github.repository }}
          BRANCH: ${{ github.event.repository.default_branch }}
      - uses: actions/upload-pages-artifact@v5
        if: strategy.job-index == 0
        with:
          path: _build/html
      - uses: actions/upload-artifact@v7
        if: strategy.job-index == 0
        with:
          name: colab
          path: _build/html/colab

  publish:
    needs: build
    if: github.event_name != 'pull_request' && github.ref_name == github.event.repository.default_branch
    # A later push waits its turn, or the colab branch could be newer than the site.
    concurrency:
      group: publish
      cancel-in-progress: false
    runs-on: ubuntu-latest
    environment: github-pages
    permissions:
      contents: write
      pages: write
      id-token: write
    steps:
      - uses: actions/download-artifact@v8
        with:
          name: colab
      - name: Replace the branch from which Colab opens the notebooks
        env:
          TOKEN: ${{ github.token }}
        run: |
          git init --quiet --initial-branch colab
          git add --all
          git -c user.name=github-actions -c user.email=github-actions@users.noreply.github.com \
            commit --quiet --message "Notebooks for Colab, from $GITHUB_SHA"
          git push --force "https://x-access-token:$TOKEN@github.com/$GITHUB_REPOSITORY" colab
      - uses: actions/deploy-pages@v5
