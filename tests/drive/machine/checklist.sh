# shellcheck shell=bash
# Helpers for the scenarios that run tools/check-drive. Its output goes to /mnt/report.

# stage_checklist PROGRAM SABOTAGE: also makes faulty/PROGRAM, which runs SABOTAGE and then the real one.
stage_checklist() {
    cp "$PROJECT/tools/check-drive" .
    mkdir faulty
    printf '#!/bin/bash\n%s\nexec %s "$@"\n' "$2" "$1" >"faulty/${1##*/}"
    chmod 755 faulty/*
}

# exits_with STATUS COMMAND...
exits_with() {
    local status=0
    "${@:2}" >/mnt/report 2>&1 || status=$?
    cat /mnt/report
    says "$1" echo $status
}

# reported PATTERN...: each starts a line, give or take the columns' padding.
reported() {
    local report pattern
    report=$'\n'$(tr -s ' ' </mnt/report)
    for pattern; do
        [[ $report =~ $'\n'$pattern ]] || { echo "not reported: $pattern" && false; }
    done
}

left_nothing() {
    says '' find /var/cache /media/home /tmp -maxdepth 1 '(' -name opticache -o -name 'opticache-check*' -o -name .cache ')'
    fails grep opticache-check /proc/mounts
    fails pgrep -x opticache
}
