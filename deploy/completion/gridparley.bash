# Bash completion for gridparley. Commands, options and examples come from its own --help.
_gridparley() {
    local word=${COMP_WORDS[COMP_CWORD]} before=${COMP_WORDS[COMP_CWORD - 1]}
    local command=${COMP_WORDS[1]} choices

    if ((COMP_CWORD == 1)); then
        choices="$("$1" --help | sed -n 's/^  \([a-z]*\) .*/\1/p') --help --version"
    elif [[ $word == -* ]]; then
        choices=$("$1" "$command" --help 2>/dev/null | sed -n 's/^  \(--[a-z-]*\).*/\1/p')
    elif [[ $before == --to ]]; then
        choices="compose swarm systemd"
    elif [[ $before == ocpp ]]; then
        choices=clear
    elif [[ $COMP_CWORD == 2 || $before == clear ]] && "$1" "$command" --help 2>/dev/null | grep -q '^Usage.*SCENARIO'; then
        choices=$("$1" --help | sed -n 's/^Examples: //p' | tr -d ,)
        mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$word"; compgen -f -- "$word")
        compopt -o filenames 2>/dev/null
        return
    fi
    mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$word")
}
complete -o default -F _gridparley gridparley
