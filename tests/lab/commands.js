/** What an operator types to find out what is wrong. Written by a model, as a sample; not taken from real sessions. */
export const EVERYDAY = `uptime
uname -a
hostname -f
date
whoami
id www-data
last -n 10 reboot
cat /etc/os-release
timedatectl
nproc
free -m
cat /proc/meminfo
cat /proc/loadavg
vmstat 1 5
iostat -x 1 3
top -b -n 1
ps aux
ps aux --sort=-%cpu
ps -ef --forest
ps -eo pid,ppid,stat,etime,cmd
pgrep -a nginx
pstree -p
dmesg -T
df -h
df -i
du -sh /var/log
du -h -d 1 /var/lib
lsblk
findmnt
mount
cat /proc/mdstat
zpool status
smartctl -a /dev/sda
lsof -i :80
lsof /var/log/syslog
ss -tulpn
ss -s
netstat -tlnp
ip addr
ip route show
ip -s link
ping -c 2 nas
nc -zv nas 3000
dig git.example.test
dig +short git.example.test A
nslookup git.example.test
getent hosts nas
cat /etc/resolv.conf
curl -I https://git.example.test
curl -sv http://localhost:3000/api/healthz
curl -s -o /dev/null -w %{http_code} http://nas:3000/
curl -fsS --max-time 5 http://127.0.0.1:8096/health
curl -sL https://git.example.test
openssl s_client -connect git.example.test:443
ls -la /srv/gitea
ls -ltr /var/log
stat /srv/gitea/app.ini
cat /etc/nginx/nginx.conf
head -n 50 /etc/fstab
tail -n 200 /var/log/nginx/error.log
tail -50 /var/log/syslog
grep -i error /var/log/syslog
grep -c 502 /var/log/nginx/access.log
grep -E -A 3 panic|fatal /var/log/app.log
zgrep oom /var/log/kern.log.2.gz
wc -l /var/log/auth.log
find /var/log -name *.log -size +100M
find /srv/recordings -type f -mmin -15
systemctl status nginx
systemctl is-active docker
systemctl --failed
systemctl list-timers --all
systemctl show nginx -p MainPID
sudo systemctl cat nginx
journalctl -u nginx --since 1h --no-pager
journalctl -p err -b
journalctl -k -n 100
journalctl --disk-usage
nginx -t
docker ps
docker ps -a --filter name=gitea
docker logs --tail 100 gitea
docker logs --since 10m -t gitea
docker inspect gitea
docker inspect --format {{.State.Health.Status}} gitea
docker stats --no-stream
docker top gitea
docker system df
docker network ls
docker images
docker compose -p gitea ps
docker exec gitea ls -la /data
kubectl get pods -A
kubectl describe pod web-0 -n apps
kubectl logs web-0 -n apps --tail=100
kubectl get events -n apps --sort-by=.lastTimestamp
helm list -A
helm status web -n apps
pg_isready
redis-cli info memory`.split("\n");
