# Generated from --help by go generate ./packaging. Do not edit.
complete -c meshrankd -f
complete -c meshrankd -a "(command ls /sys/class/net)"
complete -c meshrankd -l config -r -F -d 'read FILE'
complete -c meshrankd -l check -d 'check the configuration and exit'
complete -c meshrankd -l socket -r -F -d 'listen for meshrankctl on PATH'
complete -c meshrankd -l announce -f -r -d 'announce PREFIX'
complete -c meshrankd -l log-level -f -r -a "debug info warn error" -d 'debug, info, warn or error'
complete -c meshrankd -l version -d 'print the version and exit'
complete -c meshrankd -l help -d 'print this text and exit'
