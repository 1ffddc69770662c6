# shellcheck shell=bash
# Bash completion for weir. It reads commands and options from --help, so it matches any version.

# Prints the commands in the help text on standard input.
_weir_commands() {
	sed -n 's/^  \([a-z][a-z]*\) .*/\1/p'
}

# _weir_values OPTION WORD: prints the choices for an option whose value --help calls WORD.
_weir_values() {
	case $1 in
	--engine) echo auto forest gfilter rbrp-rfc hdcuts flcbv dimcut linear acl ;;
	--isa) echo scalar avx2 avx512 ;;
	--format) echo native classbench l3fwd iptables nftables cisco ;;
	--default | --match-action) echo forward drop ;;
	--unsupported) echo refuse strict ;;
	--kind) echo acl fw two-field ;;
	--traffic) echo rules miss ;;
	--socket-group) compgen -g ;;
	--port) [[ $2 = *DEVICE ]] && command ls /sys/class/net ;;
	*) [[ $2 = *\|* ]] && tr '|' '\n' <<<"$2" | grep '^[a-z]' ;;
	esac
}

# _weir_offer COMPGEN_OPTION...: completes the caller's $current.
_weir_offer() {
	[[ $1 = -[fd] ]] && compopt -o filenames 2>/dev/null
	mapfile -t COMPREPLY < <(compgen "$@" -- "$current")
}

# _weir_operand COMMAND HELP: completes a word that is no option, after the caller's $operands.
_weir_operand() {
	case $1:${operands[0]-}:${#operands[@]} in
	::0 | gen::0 | ctl::0) _weir_offer -W "$(_weir_commands <<<"$2")" ;;
	ctl:flows:1) _weir_offer -W 'flush proto host port state rule interface' ;;
	ctl:changes:1) _weir_offer -W flush ;;
	ctl:set:2) _weir_offer -W 'add delete replace list test' ;;
	ctl:set:3) [[ ${operands[2]} = replace ]] && _weir_offer -f ;;
	ctl:reload:1 | ctl:diff:1 | check:* | diff:* | convert:*) _weir_offer -f ;;
	esac
}

# _weir_value_word OPTION HELP: prints what --help calls its value, or nothing for a switch.
_weir_value_word() {
	awk -v option="$1" '/^  --/ && $1 == option && index($0, $1 " " $2) { print $2 }' <<<"$2"
}

_weir() {
	local current=${COMP_WORDS[COMP_CWORD]} command=() operands=() help value option='' word

	((COMP_CWORD > 1)) && command=("${COMP_WORDS[1]}")
	[[ ${command[0]-} = gen ]] && ((COMP_CWORD > 2)) && command+=("${COMP_WORDS[2]}")
	help=$("$1" "${command[@]}" --help 2>/dev/null) || return
	for word in "${COMP_WORDS[@]:${#command[@]}+1:COMP_CWORD-${#command[@]}-1}"; do
		case $word in
		--) return ;;
		=) ;;
		--*) option=$word value=$(_weir_value_word "$word" "$help") ;;
		*) if [[ ${value-} ]]; then value=''; else operands+=("$word"); fi ;;
		esac
	done
	[[ $current = = ]] && current=''
	case ${value-}:$current in
	:-*) _weir_offer -W "$(grep -o '^  --[a-z0-9-]*' <<<"$help") ${command[0]:---help --version}" ;;
	:*) _weir_operand "${command[*]}" "$help" ;;
	FILE:* | PATH:*) _weir_offer -f ;;
	DIR:*) _weir_offer -d ;;
	*) _weir_offer -W "$(_weir_values "$option" "$value")" ;;
	esac
}

complete -F _weir weir
