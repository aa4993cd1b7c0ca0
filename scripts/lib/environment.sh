# Sourced by the scripts: builds virtual environments with uv, which also supplies the
# Python of .python-version. Tools go to the user's cache, environments to .venvs/.

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
CACHE=${XDG_CACHE_HOME:-$HOME/.cache}/ha-mbus

log() { echo "$*" >&2; }

# find_tool NAME: prints the path of a program, after installing its wheel into the cache if needed.
find_tool() {
  # Not the one of an activated environment, which may be about to be rebuilt.
  command -v "$1" | grep -v '/\.venvs/' && return
  local directory=$CACHE/tools/$1
  if [ ! -x "$directory/bin/$1" ]; then
    log "Fetching $1"
    # Debian's python3 may lack venv.
    if python3 -m venv "$directory" >/dev/null 2>&1; then
      "$directory/bin/pip" install -qq "$1" >&2
    else
      rm -rf "$directory"
      python3 -m pip install -qq --target "$directory" "$1" >&2
    fi || { log "Could not fetch $1: install python3-venv or $1 itself."; return 1; }
  fi
  echo "$directory/bin/$1"
}

# resolve_home_assistant VERSION: prints the requirement for a version, `newest` or `beta`.
resolve_home_assistant() {
  local prerelease=if-necessary-or-explicit
  case $1 in
    newest) ;;
    beta) prerelease=allow ;;
    *) echo "homeassistant==$1"; return ;;
  esac
  echo homeassistant | "$UV" pip compile - --quiet --refresh --no-deps --no-header \
    --no-annotate --python-version "$(cat .python-version).99" --prerelease "$prerelease"
}

# activate_environment NAME [HOME_ASSISTANT_VERSION [REQUIREMENTS_NAME]]: makes .venvs/NAME match
# requirements/REQUIREMENTS_NAME.txt (default: NAME) and puts it first on PATH.
# MBUS_PYTHON, if set, replaces the version in .python-version.
activate_environment() {
  UV=$(find_tool uv)
  export UV VIRTUAL_ENV=$ROOT/.venvs/$1
  local requirements=$ROOT/requirements/${3:-$1}.txt expected
  local python_version=${MBUS_PYTHON:-$(cat .python-version)}
  expected=$(if [ $# -gt 1 ]; then resolve_home_assistant "$2"; fi; cat "$requirements")
  if [ "$expected" != "$(cat "$VIRTUAL_ENV/installed.txt" 2>/dev/null)" ] ||
    [ ! -x "$VIRTUAL_ENV/bin/python$python_version" ]; then
    log "Installing the $1 environment"
    "$UV" venv --quiet --clear --no-project --python "$python_version" "$VIRTUAL_ENV"
    (
      cd "$VIRTUAL_ENV"
      echo "$expected" >requirements.txt
      touch constraints.txt
      if [ $# -gt 1 ]; then
        "$UV" pip install --quiet --no-deps "$(head -1 requirements.txt)"
        cp lib/python*/site-packages/homeassistant/package_constraints.txt constraints.txt
      fi
      # As overrides, our versions replace those that the test harness pins.
      "$UV" pip install --quiet --requirement requirements.txt --override requirements.txt \
        --constraint constraints.txt
      mv requirements.txt installed.txt
    )
  fi
  export PATH=$VIRTUAL_ENV/bin:$PATH
}

set -euo pipefail
shopt -s inherit_errexit 2>/dev/null || true
cd "$ROOT"
# A version, `newest` or `beta`.
HOME_ASSISTANT=${HOME_ASSISTANT:-2027.1.0}
